"""The works that a methods paragraph can cite, by the words that cite them."""

REFERENCES = {
    "Bandt & Pompe, 2002": "Bandt C, Pompe B (2002). Permutation entropy: a natural complexity "
    "measure for time series. Physical Review Letters 88, 174102.",
    "Barnett & Seth, 2015": "Barnett L, Seth AK (2015). Granger causality for state-space models. "
    "Physical Review E 91, 040101.",
    "Barnett et al., 2009": "Barnett L, Buckley CL, Bullock S (2009). Neural complexity and "
    "structural connectivity. Physical Review E 79, 051914.",
    "Barrett & Seth, 2011": "Barrett AB, Seth AK (2011). Practical measures of integrated "
    "information for time-series data. PLoS Computational Biology 7, e1001052.",
    "Bell & McCaffrey, 2002": "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for "
    "linear regression with multi-stage samples. Survey Methodology 28, 169-181.",
    "Belouchrani et al., 1997": "Belouchrani A, Abed-Meraim K, Cardoso JF, Moulines E (1997). A "
    "blind source separation technique using second-order statistics. IEEE Transactions on Signal "
    "Processing 45, 434-444.",
    "Benjamini & Hochberg, 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery "
    "rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57, 289-300.",
    "Biswal et al., 1995": "Biswal B, Yetkin FZ, Haughton VM, Hyde JS (1995). Functional "
    "connectivity in the motor cortex of resting human brain using echo-planar MRI. Magnetic "
    "Resonance in Medicine 34, 537-541.",
    "Cover & Thomas, 2006": "Cover TM, Thomas JA (2006). Elements of Information Theory, 2nd "
    "edition. Wiley.",
    "Dickey & Fuller, 1979": "Dickey DA, Fuller WA (1979). Distribution of the estimators for "
    "autoregressive time series with a unit root. Journal of the American Statistical Association "
    "74, 427-431.",
    "Ding et al., 2000": "Ding M, Bressler SL, Yang W, Liang H (2000). Short-window spectral "
    "analysis of cortical event-related potentials by adaptive multivariate autoregressive "
    "modeling: data preprocessing, model validation, and variability assessment. Biological "
    "Cybernetics 83, 35-45.",
    "Donoghue et al., 2020": "Donoghue T et al. (2020). Parameterizing neural power spectra into "
    "periodic and aperiodic components. Nature Neuroscience 23, 1655-1665.",
    "Geweke, 1982": "Geweke J (1982). Measurement of linear dependence and feedback between "
    "multiple time series. Journal of the American Statistical Association 77, 304-313.",
    "Geweke, 1984": "Geweke J (1984). Measures of conditional linear dependence and feedback "
    "between time series. Journal of the American Statistical Association 79, 907-915.",
    "Rampil, 1998": "Rampil IJ (1998). A primer for EEG signal processing in anesthesia. "
    "Anesthesiology 89, 980-1002.",
    "Smyth, 2004": "Smyth GK (2004). Linear models and empirical Bayes methods for assessing "
    "differential expression in microarray experiments. Statistical Applications in Genetics and "
    "Molecular Biology 3, article 3.",
    "Smith et al., 1996": "Smith WD, Dutton RC, Smith NT (1996). Measuring the performance of "
    "anesthetic depth indicators. Anesthesiology 84, 38-51.",
    "Vallat & Walker, 2021": "Vallat R, Walker MP (2021). An open-source, high-performance tool "
    "for automated sleep staging. eLife 10, e70092.",
    "Gramfort et al., 2013": "Gramfort A et al. (2013). MEG and EEG data analysis with MNE-Python. "
    "Frontiers in Neuroscience 7, 267.",
    "Guo et al., 2008": "Guo S, Seth AK, Kendrick KM, Zhou C, Feng J (2008). Partial Granger "
    "causality: eliminating exogenous inputs and latent variables. Journal of Neuroscience "
    "Methods 172, 79-93.",
    "Haufe et al., 2013": "Haufe S, Nikulin VV, Müller KR, Nolte G (2013). A critical assessment "
    "of connectivity measures for EEG data: a simulation study. NeuroImage 64, 120-133.",
    "Holm, 1979": "Holm S (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics 6, 65-70.",
    "Inouye et al., 1991": "Inouye T et al. (1991). Quantification of EEG irregularity by use of "
    "the entropy of the power spectrum. Electroencephalography and Clinical Neurophysiology 79, "
    "204-210.",
    "King et al., 2013": "King JR et al. (2013). Information sharing in the brain indexes "
    "consciousness in noncommunicative patients. Current Biology 23, 1914-1919.",
    "Kraskov et al., 2004": "Kraskov A, Stögbauer H, Grassberger P (2004). Estimating mutual "
    "information. Physical Review E 69, 066138.",
    "Kwiatkowski et al., 1992": "Kwiatkowski D, Phillips PCB, Schmidt P, Shin Y (1992). Testing "
    "the null hypothesis of stationarity against the alternative of a unit root. Journal of "
    "Econometrics 54, 159-178.",
    "Lempel & Ziv, 1976": "Lempel A, Ziv J (1976). On the complexity of finite sequences. IEEE "
    "Transactions on Information Theory 22, 75-81.",
    "Luppi et al., 2022": "Luppi AI et al. (2022). A synergistic core for human brain evolution "
    "and cognition. Nature Neuroscience 25, 771-782.",
    "Lütkepohl, 2005": "Lütkepohl H (2005). New Introduction to Multiple Time Series Analysis. "
    "Springer.",
    "MacKinnon & White, 1985": "MacKinnon JG, White H (1985). Some heteroskedasticity-consistent "
    "covariance matrix estimators with improved finite sample properties. Journal of Econometrics "
    "29, 305-325.",
    "Maris & Oostenveld, 2007": "Maris E, Oostenveld R (2007). Nonparametric statistical testing "
    "of EEG- and MEG-data. Journal of Neuroscience Methods 164, 177-190.",
    "Mediano et al., 2021": "Mediano PAM, Rosas FE, Barrett AB, Bor D (2021). Decomposing spectral "
    "and phasic differences in nonlinear features between datasets. Physical Review Letters 127, "
    "124101.",
    "Mediano, Rosas, Luppi et al., 2021": "Mediano PAM, Rosas FE, Luppi AI, Carhart-Harris RL, Bor "
    "D, Seth AK, Barrett AB (2021). Towards an extended taxonomy of information dynamics via "
    "Integrated Information Decomposition. arXiv:2109.13186.",
    "Meier, 1953": "Meier P (1953). Variance of a weighted mean. Biometrics 9, 59-73.",
    "Nolte et al., 2004": "Nolte G, Bai O, Wheaton L, Mari Z, Vorbach S, Hallett M (2004). "
    "Identifying true brain interaction from EEG data using the imaginary part of coherency. "
    "Clinical Neurophysiology 115, 2292-2307.",
    "Oizumi, Amari et al., 2016": "Oizumi M, Amari S, Yanagawa T, Fujii N, Tsuchiya N (2016). "
    "Measuring integrated information from the decoding perspective. PLoS Computational Biology "
    "12, e1004654.",
    "Oizumi, Tsuchiya & Amari, 2016": "Oizumi M, Tsuchiya N, Amari S (2016). Unified framework for "
    "information integration based on information geometry. PNAS 113, 14817-14822.",
    "Rosas et al., 2019": "Rosas FE, Mediano PAM, Gastpar M, Jensen HJ (2019). Quantifying "
    "high-order interdependencies via multivariate extensions of the mutual information. Physical "
    "Review E 100, 032305.",
    "Pedregosa et al., 2011": "Pedregosa F et al. (2011). Scikit-learn: machine learning in "
    "Python. Journal of Machine Learning Research 12, 2825-2830.",
    "Perrin et al., 1989": "Perrin F, Pernier J, Bertrand O, Echallier JF (1989). Spherical "
    "splines for scalp potential and current density mapping. Electroencephalography and "
    "Clinical Neurophysiology 72, 184-187.",
    "Power et al., 2012": "Power JD, Barnes KA, Snyder AZ, Schlaggar BL, Petersen SE (2012). "
    "Spurious but systematic correlations in functional connectivity MRI networks arise from "
    "subject motion. NeuroImage 59, 2142-2154.",
    "Seth et al., 2006": "Seth AK, Izhikevich E, Reeke GN, Edelman GM (2006). Theories and "
    "measures of consciousness: an extended framework. PNAS 103, 10799-10804.",
    "Seth et al., 2011": "Seth AK, Barrett AB, Barnett L (2011). Causal density and integrated "
    "information as measures of conscious level. Philosophical Transactions of the Royal Society "
    "A 369, 3748-3767.",
    "Simonsohn et al., 2020": "Simonsohn U, Simmons JP, Nelson LD (2020). Specification curve "
    "analysis. Nature Human Behaviour 4, 1208-1214.",
    "Solovey et al., 2015": "Solovey G, Alonso LM, Yanagawa T, Fujii N, Magnasco MO, Cecchi GA, "
    "Proekt A (2015). Loss of consciousness is associated with stabilization of cortical activity. "
    "Journal of Neuroscience 35, 10866-10877.",
    "Theiler et al., 1992": "Theiler J, Eubank S, Longtin A, Galdrikian B, Farmer JD (1992). "
    "Testing for nonlinearity in time series: the method of surrogate data. Physica D 58, 77-94.",
    "Tononi et al., 1994": "Tononi G, Sporns O, Edelman GM (1994). A measure for brain complexity: "
    "relating functional segregation and integration in the nervous system. PNAS 91, 5033-5037.",
    "Tononi et al., 1998": "Tononi G, Edelman GM, Sporns O (1998). Complexity and coherency: "
    "integrating information in the brain. Trends in Cognitive Sciences 2, 474-484.",
    "Vinck et al., 2011": "Vinck M, Oostenveld R, van Wingerden M, Battaglia F, Pennartz CMA "
    "(2011). An improved index of phase-synchronization for electrophysiological data in the "
    "presence of volume-conduction, noise and sample-size bias. NeuroImage 55, 1548-1565.",
    "Welch, 1967": "Welch PD (1967). The use of fast Fourier transform for the estimation of power "
    "spectra: a method based on time averaging over short, modified periodograms. IEEE "
    "Transactions on Audio and Electroacoustics 15, 70-73.",
    "Westfall & Young, 1993": "Westfall PH, Young SS (1993). Resampling-Based Multiple Testing. "
    "Wiley.",
    "Wu et al., 2013": "Wu GR, Liao W, Stramaglia S, Ding JR, Chen H, Marinazzo D (2013). A blind "
    "deconvolution approach to recover effective connectivity brain networks from resting state "
    "fMRI data. Medical Image Analysis 17, 365-374.",
}


def cited_in(text: str) -> list[str]:
    return [reference for citation, reference in REFERENCES.items() if citation in text]
